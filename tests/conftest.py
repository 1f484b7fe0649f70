import gc

# Building a model makes many short-lived objects, and collecting them often is slow.
gc.set_threshold(200_000, 50, 100)
