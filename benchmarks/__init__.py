"""Speed and memory. `experiments/speed.py` runs them."""

# Each is a module here, whose `measure(quick)` yields tables.
SECTIONS = (
    "algorithms",
    "compiling",
    "field",
    "front_door",
    "gas",
    "hopscotch",
    "interrupts",
    "lsea",
    "nmmso",
    "problems",
    "tasks",
    "tdme",
    "workers",
)
