"""Models on disk and in other libraries."""
