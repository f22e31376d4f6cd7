"""Test traffic in a lab, sent by iperf3, and the probes that measure its round trip."""
