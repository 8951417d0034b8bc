"""The engine, its threads, linear algebra, chains of cores, and drawing their rows."""
