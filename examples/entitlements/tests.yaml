apiVersion: sluice/v1
kind: Test

cases:
  - name: free has issues
    request: {path: /features}
    auth: {subject: anne}
    expect: {body: {features: [issues]}}

  - name: team adds drafts
    request: {path: /features}
    auth: {subject: beth}
    expect: {body: {features: [drafts, issues]}}

  - name: enterprise adds SSO
    request: {path: /features}
    auth: {subject: carl}
    expect: {body: {features: [drafts, issues, sso]}}

  - name: which it may use
    request: &sso {path: /features/sso/settings}
    auth: {subject: carl}
    expect: {allowed: true}

  - name: and team may not
    request: *sso
    auth: {subject: beth}
    expect: {status: 403, reason: not_permitted}

  - name: unlinking the plan revokes it
    withoutTuples: [{user: "organization:initech", relation: subscriber, object: "plan:enterprise"}]
    request: *sso
    auth: {subject: carl}
    expect: {status: 403, reason: not_permitted}
