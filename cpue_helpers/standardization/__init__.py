"""CPUE standardization: terms, the engine that fits them, the index, its checks and its diagnostics."""
