"""Contracts: what is observed, and what is paid."""
