"""One pass over a bag that notes its topics, rates, frames, stamps and noise."""
