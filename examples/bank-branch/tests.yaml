apiVersion: sluice/v1
kind: Test

cases:
  - name: the manager, at her desk at ten
    request: &at-desk {path: /accounts/1001/transactions, ip: 10.0.4.7, time: 2030-01-15T10:00:00Z}
    auth: {subject: anne}
    expect: {allowed: true}

  - name: not from another network, whatever she says of her address
    request:
      path: /accounts/1001/transactions
      ip: 10.1.4.7
      time: 2030-01-15T10:00:00Z
      headers: {x-forwarded-for: 10.0.4.7}
    auth: {subject: anne}
    expect: {status: 403, reason: not_permitted}

  - name: not after hours, which in summer end at 16:00 UTC
    request: {path: /accounts/1001/transactions, ip: 10.0.4.7, time: 2030-07-15T16:00:00Z}
    auth: {subject: anne}
    expect: {status: 403, reason: not_permitted}

  - name: not another branch's manager
    request: *at-desk
    auth: {subject: beth}
    expect: {status: 403, reason: not_permitted}

  - name: the customer, from anywhere at any hour
    request: {path: /accounts/1001/transactions, ip: 203.0.113.9, time: 2030-01-15T03:00:00Z}
    auth: {subject: carl}
    expect: {allowed: true}
