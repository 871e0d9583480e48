"""The rules, compiled for a batch of markets: state, demand, auction, observations and actions."""
