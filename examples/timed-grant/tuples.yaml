- user: user:anne
  relation: viewer
  object: document:incident-report
  condition:
    name: for_a_while
    context: {since: "2030-01-01T00:00:00Z", lasts: 10m}
