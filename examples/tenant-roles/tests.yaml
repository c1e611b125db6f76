apiVersion: sluice/v1
kind: Test

cases:
  - name: an admin manages members
    request: &invite {method: PUT, path: /organizations/acme/members/dana}
    auth: &admin {subject: anne}
    expect: {allowed: true}

  - name: a member does not
    request: *invite
    auth: &member {subject: beth}
    expect: &denied {status: 403, reason: not_permitted}

  - name: a member adds a project
    request: &create {path: /projects, json: {organization: acme, name: Anvil}}
    auth: *member
    expect: {allowed: true, resource: "organization:acme"}

  - name: but cannot delete one
    request: &delete {method: DELETE, path: /projects/rocket}
    auth: *member
    expect: *denied

  - name: an admin can
    request: *delete
    auth: *admin
    expect: {allowed: true}

  - name: another organization's admin manages nobody here
    request: *invite
    auth: &outsider {subject: carl}
    expect: *denied

  - name: adds nothing
    request: *create
    auth: *outsider
    expect: *denied

  - name: and deletes nothing
    request: *delete
    auth: *outsider
    expect: *denied

  - name: a body that names two parents is refused
    request: {path: /projects, body: '{"organization": "acme", "organization": "globex"}'}
    auth: *outsider
    expect: {status: 400, reason: body_ambiguous}
