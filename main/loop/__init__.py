"""What runs on every tick, in either executor: the clock, shared memory and the journal."""
