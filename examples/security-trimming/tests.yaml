apiVersion: sluice/v1
kind: Test

# 27 chunks for R&D, 71 for Sales, and 3 for both.
chunks: chunks.jsonl

cases:
  - name: R&D
    request: &search {method: POST, path: /search}
    auth: {subject: anne, claims: {groups: [R&D (Berlin)]}}
    expect: {visibleCount: 30, audit: {elevated: false}}

  - name: Sales
    request: *search
    auth: {subject: beth, claims: {groups: ["Sales [EMEA] & Partners"]}}
    expect: {visibleCount: 74}

  - name: both
    request: *search
    auth: {subject: carl, claims: {groups: [R&D (Berlin), "Sales [EMEA] & Partners"]}}
    expect: {visibleCount: 101}

  - name: neither
    request: *search
    auth: {subject: dana}
    expect: {kind: none, visibleCount: 0}

  - name: an elevated reader sees all, and the audit record says so
    request: *search
    auth: {subject: erin, claims: {roles: [elevated-read]}}
    expect: {kind: all, visibleCount: 101, audit: {elevated: true}}
---
apiVersion: sluice/v1
kind: Test

chunks:
  tagged: {allowed_groups: [R&D (Berlin)]}
  tagged for nobody: {allowed_groups: []}
  untagged: {}

cases:
  - name: a chunk without groups is invisible
    request: {method: POST, path: /search}
    auth: {subject: anne, claims: {groups: [R&D (Berlin)]}}
    expect: {visible: [tagged]}
