"""Parsed files and panel indexes on disk, sorted by variant."""
