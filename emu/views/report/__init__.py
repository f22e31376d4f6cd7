"""One self-contained HTML page, and the same figures as PNG and PDF."""
