"""Answering a query, applying a change, and warming."""
