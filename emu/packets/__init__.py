"""Traces, captures and decoding. Only `layers`, `messages` and `decode` import scapy."""
