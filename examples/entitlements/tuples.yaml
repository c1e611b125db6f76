- {user: "user:anne", relation: member, object: "organization:acme"}
- {user: "user:beth", relation: member, object: "organization:globex"}
- {user: "user:carl", relation: member, object: "organization:initech"}

- {user: "organization:acme", relation: subscriber, object: "plan:free"}
- {user: "organization:globex", relation: subscriber, object: "plan:team"}
- {user: "organization:initech", relation: subscriber, object: "plan:enterprise"}

- {user: "plan:free", relation: plan, object: "feature:issues"}
- {user: "plan:team", relation: plan, object: "feature:issues"}
- {user: "plan:team", relation: plan, object: "feature:drafts"}
- {user: "plan:enterprise", relation: plan, object: "feature:issues"}
- {user: "plan:enterprise", relation: plan, object: "feature:drafts"}
- {user: "plan:enterprise", relation: plan, object: "feature:sso"}
