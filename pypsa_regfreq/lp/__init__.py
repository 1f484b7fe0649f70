"""A linear program that stays warm while its numbers change. It knows no power system."""
