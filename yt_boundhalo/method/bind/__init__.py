"""The stages that decide which candidates survive, which particles they own, and how they nest."""
