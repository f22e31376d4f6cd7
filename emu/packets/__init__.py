"""Traces, captures and decoding. Only the layers and the decoding import scapy."""
