"""The paper's two algorithms on its own problem: 20 spikes from 300 Gaussian readings."""

import matplotlib.pyplot as plt
import numpy as np

import csimaging as cs

random = np.random.RandomState(0)
A = random.normal(size=(300, 512)) / np.sqrt(300)
x = np.zeros(512)
x[random.choice(512, 20, replace=False)] = random.normal(size=20)

figure, panel = plt.subplots(figsize=(6, 3), layout="constrained")
errors = {}
for name in ("gap", "ait"):
    steps: list[cs.Step] = []
    solver = cs.solver(name, sparsity=20, step_size=1)
    cs.reconstruct(A @ x, A, solver=solver, iterations=60, callback=steps.append)
    errors[name] = [np.sum((step.projected - x) ** 2) for step in steps]
    panel.semilogy([step.iteration for step in steps], errors[name], label=name.upper())

panel.set(xlabel="Iteration", ylabel="Squared error")
panel.legend()
figure.savefig("gap_and_ait.png")
