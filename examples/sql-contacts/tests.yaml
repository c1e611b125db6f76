apiVersion: sluice/v1
kind: Test

chunks:
  - {id: "1", owner_id: anne, active: true}
  - {id: "2", owner_id: anne, active: false}
  - {id: "3", owner_id: o'neill, active: true}
  - {id: "4", owner_id: o'neill, active: false}

cases:
  - name: sales lists the active contacts, and her own
    request: {path: /contacts}
    auth: &sales {subject: anne, claims: {department: sales}}
    expect: {visible: ["1", "2", "3"]}

  - name: she reads a colleague's active contact
    request: {path: /contacts/3}
    auth: *sales
    expect: {allowed: true}

  - name: but not an inactive one
    request: {path: /contacts/4}
    auth: *sales
    expect: {status: 403, reason: not_permitted}

  - name: its owner does
    request: {path: /contacts/4}
    auth: &owner {subject: o'neill}
    expect: {allowed: true}

  - name: and lists only his own, with his name bound and never pasted
    request: {path: /contacts}
    auth: *owner
    expect:
      visible: ["3", "4"]
      filter: {text: '"owner_id"::text = $1::text', values: [o'neill]}
