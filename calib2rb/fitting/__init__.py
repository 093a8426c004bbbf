"""Joint fits of decays to per-sequence statistics, shared by every RB protocol."""
