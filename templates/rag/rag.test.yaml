apiVersion: sluice/v1
kind: Test
name: rag

# What the index holds.
chunks:
  - {doc_id: travel-policy, folder_id: handbook}
  - {doc_id: roadmap, folder_id: engineering}
  - {doc_id: architecture, folder_id: engineering}

cases:
  - name: an engineer finds the handbook and her group's folder
    request: &search {method: POST, path: /search}
    auth: {subject: anne, claims: {groups: [engineering]}}
    expect: {visible: [travel-policy, roadmap, architecture]}

  - name: an outsider finds the handbook and what was shared with him
    request: *search
    auth: {subject: carl}
    expect: {visible: [travel-policy, roadmap]}

  - name: he may read what he can find
    request: {path: /documents/roadmap}
    auth: {subject: carl}
    expect: {allowed: true}

  - name: and nothing else
    request: {path: /documents/architecture}
    auth: {subject: carl}
    expect: {status: 403, reason: not_permitted}

  - name: no token, no search
    request: *search
    expect: {status: 401}
