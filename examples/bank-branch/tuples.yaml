- {user: "branch:leeds", relation: branch, object: "account:1001"}
- {user: "user:carl", relation: customer, object: "account:1001"}

# A tuple gives the condition its fixed half. The request gives the rest.
- user: user:anne
  relation: manager
  object: branch:leeds
  condition: {name: at_the_office, context: {network: 10.0.0.0/16, zone: Europe/London}}
- user: user:beth
  relation: manager
  object: branch:york
  condition: {name: at_the_office, context: {network: 10.0.0.0/16, zone: Europe/London}}
