"""The policy with the best worst case, solved exactly or planned at a resolution."""
