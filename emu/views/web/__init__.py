"""The map in a browser: `emu watch --web` and `emu replay`. The page is in `static`."""
