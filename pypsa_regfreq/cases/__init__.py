"""Ready-made systems and the case studies."""
