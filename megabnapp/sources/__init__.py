"""From sensors to regions: head models, the inverse and the kernel."""
