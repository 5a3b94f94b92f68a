"""Speed, memory and savings, measured."""
