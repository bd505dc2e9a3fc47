"""Subjects that close the loop without a person."""
