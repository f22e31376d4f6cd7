"""What `emu reproduce` shows: tables, JSON and a page."""
