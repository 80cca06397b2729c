"""What every stage needs of the machine: safe writes, parallel tasks, limits and the run folder."""
