"""Many runs: studies, the processes that run them, and the journal that lets them resume."""
