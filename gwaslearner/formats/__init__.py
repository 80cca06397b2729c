"""Bytes on disk to clean rows, and the files that are written for other programs."""
