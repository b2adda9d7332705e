"""Fit a small network to noisy samples of a curve, with PyTorch's gradients."""

import torch
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

import secant

torch.set_default_dtype(torch.float64)  # single precision works too, to fewer digits
torch.manual_seed(0)

t = torch.linspace(-3, 3, 200).unsqueeze(1)
truth = torch.sin(2 * t)
y = truth + 0.05 * torch.randn_like(t)
network = nn.Sequential(nn.Linear(1, 8), nn.Tanh(), nn.Linear(8, 1))
parameters = list(network.parameters())


def loss_and_gradient(x):
    vector_to_parameters(torch.from_numpy(x), parameters)
    decay = 1e-5 * parameters_to_vector(parameters).square().sum()
    loss = nn.functional.mse_loss(network(t), y) + decay
    return loss, parameters_to_vector(torch.autograd.grad(loss, parameters))


result = secant.minimize(loss_and_gradient, parameters_to_vector(parameters), jac=True, gtol=1e-5)
vector_to_parameters(torch.from_numpy(result.x), parameters)  # the last trial may not be the best
error = (network(t) - truth).square().mean().sqrt().item()
print(result)
print(f"root-mean-square distance from the true curve: {error:.3f}")
