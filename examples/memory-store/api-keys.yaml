# Nobody holds this key. `sluice key importer` makes one and prints its entry.
- subject: importer
  hash: sha256:100a09bab769823c6d3ed67158813e346b3593e222d2a7b89b45cfc39445e4d4
