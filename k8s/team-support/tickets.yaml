apiVersion: sluice/v1
kind: Mapping
name: tickets

rules:
  - name: read-tickets
    match: { methods: [GET], path: /tickets/** }
    authenticate: [corp]
    require:
      - scopes: [tickets]
