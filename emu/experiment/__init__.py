"""Experiments: a scenario and an algorithm go in, and a result that can be trusted comes out."""
