"""Presentation that knows nothing of reactors' numerics: documents, pages and pictures."""
