"""What users see: JSON documents, tables and the live screen. A user's text is always shown as text."""
