"""What a user is handed: results, with their tables, words, figures and pages."""
