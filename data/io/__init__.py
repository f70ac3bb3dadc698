"""The layer under every reader and writer: bytes, encodings, records, tables and XML."""
