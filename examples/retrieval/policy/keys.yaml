# For trying things out only: each key is sluice_demo_ followed by its subject.
- subject: anne
  hash: sha256:888d9b4b3f54b5f389446dc729e990038b389547f27df754140079a42a97d745
- subject: beth
  hash: sha256:cc413373d51c9c3ea25edc1f50a75e8fc9f6df75a0f37c06d003469fb3fd592e
- subject: carl
  hash: sha256:fa1e80c4d6de79e445af812d9484c2da1a19a1449fadf8c0a85280c0732eeb0d
- subject: admin
  hash: sha256:73a18ce4d1b6ba4d00c1fe0bc2e5214b1cf542de883dcfc485a7dfec5528026f
  scopes: [read-all]
