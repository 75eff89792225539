"""The questions that users ask: one file for each public function."""
