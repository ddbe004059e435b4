"""From a yt dataset to plain arrays. Units and each code's quirks are handled only here."""
