"""Fit a decaying oscillation to noisy samples, with JAX's gradients."""

import jax
import jax.numpy as jnp

import secant

jax.config.update("jax_enable_x64", True)  # single precision works too, to fewer digits

TRUTH = jnp.array([2.0, 0.3, 3.0, 0.5])


def model(parameters, t):
    amplitude, decay, frequency, phase = parameters
    return amplitude * jnp.exp(-decay * t) * jnp.cos(frequency * t + phase)


def loss(parameters, t, y):
    return jnp.mean((model(parameters, t) - y) ** 2)


t = jnp.linspace(0, 10, 500)
y = model(TRUTH, t) + 0.05 * jax.random.normal(jax.random.key(0), t.shape)

result = secant.minimize(
    jax.jit(jax.value_and_grad(loss)),
    jnp.array([1.0, 0.5, 2.8, 0.0]),
    args=(t, y),
    jac=True,
    bounds=[(0, None), (0, None), (0, None), (-jnp.pi, jnp.pi)],
)
print(result)
print("the samples came from", TRUTH)
