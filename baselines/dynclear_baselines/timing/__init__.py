"""When to spend a kept budget: on a fixed schedule, or as a learner decides."""
