"""``python -m yt_boundhalo`` is the `boundhalo` command."""

from .cli import main

raise SystemExit(main())
