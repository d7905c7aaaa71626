"""The experiments of Li and Wu's paper, as scripts/reproduce runs, judges and draws them."""
