"""What the examples have in common: the link to Sluice, a few chunks, and a toy embedding."""

import os
import string

from sluice_authz import Sluice

sluice = Sluice(os.environ.get("SLUICE_URL", "http://127.0.0.1:8181"))

CHUNKS = [
    {"doc_id": "roadmap", "folder_id": "product", "year": 2025, "text": "The plan for next year"},
    {"doc_id": "launch", "folder_id": "product", "year": 2023, "text": "How the launch went"},
    {"doc_id": "salaries", "folder_id": "people", "year": 2025, "text": "The pay plan by level"},
    {"doc_id": "merger", "folder_id": "board", "year": 2024, "text": "The plan to buy a rival"},
]

DIMENSIONS = len(string.ascii_lowercase)


def embed(text):
    """Counts letters, so that no model is needed."""
    return [float(text.lower().count(letter)) for letter in string.ascii_lowercase]
