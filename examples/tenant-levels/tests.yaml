apiVersion: sluice/v1
kind: Test

chunks:
  acme handbook: {tenant_id: acme, doc_id: handbook, metadata: {access_level: public}}
  acme design: {tenant_id: acme, doc_id: design, metadata: {access_level: engineering}}
  acme reviews: {tenant_id: acme, doc_id: reviews, metadata: {access_level: hr}}
  acme ledger: {tenant_id: acme, doc_id: ledger, metadata: {access_level: finance}}
  globex design: {tenant_id: globex, doc_id: design, metadata: {access_level: engineering}}

cases:
  - name: an engineer sees what is public and her own level, in her own tenant
    request: &search {method: POST, path: /search}
    auth: &engineer {subject: anne, claims: {tenant: acme, role: engineer}}
    expect: {visible: [acme handbook, acme design]}

  - name: likewise HR
    request: *search
    auth: {subject: beth, claims: {tenant: acme, role: hr}}
    expect: {visible: [acme handbook, acme reviews]}

  - name: any other role sees what is public
    request: *search
    auth: {subject: carl, claims: {tenant: acme, role: intern}}
    expect: {visible: [acme handbook]}

  - name: the token picks the collection, not the client
    request: {method: POST, path: /search, headers: {x-collection: docs-globex}}
    auth: *engineer
    expect: {headers: {x-collection: docs-acme}}

  - name: no tenant, no search
    request: *search
    auth: {subject: dana, claims: {role: engineer}}
    expect: {status: 403, reason: no_tenant}
