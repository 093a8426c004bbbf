"""Run folders: acquiring, storing, exporting and ingesting counts."""
