"""Simulated biobanks and the paper's simulation study. No real run imports this package."""
