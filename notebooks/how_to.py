# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Weights in your own model
#
# DAW gives one number a sample, so it fits any model whose loss is a mean over samples.

# %% tags=["parameters"]
history = 3  # states in a sample's input
epochs = 3  # passes over the training samples

# %% [markdown]
# ## The weights
#
# Standardise the training series, cut it into windows, and pass the windows to `daw`. The last
# state of a window is the target.

# %%
import numpy as np

import daw

series = daw.simulate_lorenz(5000, sample_interval=0.1).values  # yours: (time, variables)
series = (series - series.mean(axis=0)) / series.std(axis=0)
windows = np.stack([series[i : i + history + 1] for i in range(len(series) - history)])
inputs, targets = windows[:, :-1], windows[:, -1]

weights = daw.daw_weights(daw.local_dimension(windows))

# %% [markdown]
# If you ran `daw weights` on a file instead, each row of its output belongs to the window whose
# *target* has that time or row.
#
# ## PyTorch
#
# Put the weights into the dataset, so that they are shuffled with their samples. The model here is
# a small convolutional network.

# %%
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

torch.manual_seed(0)
model = nn.Sequential(nn.Conv1d(history, 32, 3), nn.GELU(), nn.Flatten(), nn.Linear(32, 3))
data = TensorDataset(*(torch.tensor(a, dtype=torch.float32) for a in (inputs, targets, weights)))
optimiser = torch.optim.Adam(model.parameters(), lr=1e-2)
for epoch in range(epochs):
    for x, y, w in DataLoader(data, batch_size=128, shuffle=True):
        loss = daw.weighted_mse(model(x), y, w)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    print(f"epoch {epoch + 1}: loss of the last batch {loss.item():.4f}")

# %% [markdown]
# Use `daw.weighted_mse` in place of `(w * (model(x) - y) ** 2).mean()`. That product can broadcast
# without an error, and then no weight meets its own sample alone. Choose the epoch and compare
# models by the *unweighted* error.
#
# ## scikit-learn

# %%
from sklearn.ensemble import ExtraTreesRegressor

flat = inputs.reshape(len(inputs), -1)
forest = ExtraTreesRegressor(n_estimators=20, min_samples_leaf=5, random_state=0)
forest.fit(flat, targets, sample_weight=weights)
print(f"training MAE {np.abs(forest.predict(flat) - targets).mean():.4f}")

# %% [markdown]
# As a control, train again with `daw.random_weights(weights, seed)`, and with several seeds of
# each.
