# Runs a campaign as an Indexed Job of eight shards, and merges them (Kubernetes 1.33 or later).
# It needs an image with faultline and sh, and a ReadWriteMany claim named faultline-results.
#
#     kubectl create configmap faultline-campaign --from-file=examples/campaign/nightly.yaml
#     kubectl apply -f examples/campaign/kubernetes.yaml
#     kubectl wait --for=condition=complete --timeout=12h job/faultline
#     kubectl patch job faultline-merge -p '{"spec": {"suspend": false}}'
#     kubectl logs -f job/faultline-merge
#
# Give each night a subPath of its own, in both jobs.
apiVersion: batch/v1
kind: Job
metadata:
  name: faultline
spec:
  completionMode: Indexed
  completions: 8
  parallelism: 8
  # A pod that is evicted starts again, and carries on in its folder.
  backoffLimitPerIndex: 3
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: campaign
          image: registry.example.com/faultline:latest
          command: [sh, -c]
          # The merge gives the verdict, so a shard fails only if it has not finished.
          args:
            - |
              out=/results/shard-$JOB_COMPLETION_INDEX
              faultline campaign /campaign/nightly.yaml --shard auto --out "$out"
              grep -q '"finished": true' "$out/summary.json"
          env:
            # The same as completions, which a pod cannot find out.
            - {name: FAULTLINE_SHARDS, value: "8"}
          resources:
            limits: {cpu: "2", memory: 2Gi}
          volumeMounts:
            - {name: campaign, mountPath: /campaign}
            - {name: results, mountPath: /results, subPath: tonight}
      volumes:
        - {name: campaign, configMap: {name: faultline-campaign}}
        - {name: results, persistentVolumeClaim: {claimName: faultline-results}}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: faultline-merge
spec:
  suspend: true
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: merge
          image: registry.example.com/faultline:latest
          command: [sh, -c, faultline merge /results/shard-*/ --partial --out /results/all]
          volumeMounts:
            - {name: results, mountPath: /results, subPath: tonight}
      volumes:
        - {name: results, persistentVolumeClaim: {claimName: faultline-results}}
